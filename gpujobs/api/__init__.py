"""The jobs as Python functions, which take tables and give results. Nothing here knows Hydra."""
