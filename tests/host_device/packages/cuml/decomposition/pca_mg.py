from cuml.decomposition import PCA


class PCAMG(PCA):
    def __init__(self, *, handle, output_type, n_components, svd_solver, **_):
        super().__init__(n_components=n_components, svd_solver=svd_solver)
        self.handle = handle
