def check_random_seed(seed):
    return seed or 0
