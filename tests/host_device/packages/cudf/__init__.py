"""cuML and dask-cuda test whether their inputs are of these types. Ours never are."""


class DataFrame:
    pass


class Series:
    pass


class Index:
    pass


def get_option(name):
    return False


def set_option(name, value):
    pass
