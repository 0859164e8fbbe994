"""Marginal cost, tariff groups and the disguise audit, after Cui, Wang, Wu and Yu."""
