"""Marginal costs, tariff groups and their audit, after Cui, Wang, Wu and Yu."""
