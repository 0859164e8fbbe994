"""The C-vine copula mixture model of Sun, Konstantelos and Strbac."""
