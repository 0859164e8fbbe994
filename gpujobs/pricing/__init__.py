"""The package that gives marginal costs, tariff groups and their audit, after Cui, Wang, Wu and Yu."""
