"""The package that fits the C-vine copula mixture model of Sun, Konstantelos and Strbac."""
