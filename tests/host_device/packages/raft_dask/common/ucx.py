class UCX:
    pass
