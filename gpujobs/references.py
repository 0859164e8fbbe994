"""The five papers that the product implements, for docstrings."""

SUN = (
    "M. Sun, I. Konstantelos and G. Strbac (2017). C-Vine Copula Mixture Model for Clustering of Residential "
    "Electrical Load Pattern Data. IEEE Transactions on Power Systems 32(3)."
)
TOUSSAINT = (
    "W. Toussaint and D. Moodley (2020). Clustering Residential Electricity Consumption Data to Create "
    "Archetypes that Capture Household Behaviour in South Africa. South African Computer Journal 32(2). "
    "doi:10.18489/sacj.v32i2.845"
)
KIM = (
    "Y.-I. Kim, J.-M. Ko, J.-J. Song and H. Choi (2012). Repeated Clustering to Improve the Discrimination "
    "of Typical Daily Load Profile. Journal of Electrical Engineering and Technology 7(3)."
)
RAMOS = (
    "S. Ramos, J. M. Duarte, F. J. Duarte and Z. Vale (2015). A Data-mining-based Methodology to support MV "
    "Electricity Customers' Characterization. Energy and Buildings 91. doi:10.1016/j.enbuild.2015.01.035"
)
CUI = (
    "J. Cui, H. Wang, C. Wu and Y. Yu (2019). Robust Data-driven Profile-based Pricing Schemes. "
    "arXiv preprint."
)
