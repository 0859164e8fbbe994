from cuml.cluster import KMeans


class KMeansMG(KMeans):
    def __init__(self, *, handle, output_type, random_state, verbose=False, **options):
        super().__init__(**options)
        self.handle = handle

    def _validate_fit_params(self):
        pass

    def validate(self, parts, rank, ranks):
        assert all(map(len, parts))
