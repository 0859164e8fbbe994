class Handle:
    def __init__(self, n_streams=0):
        self.communicator = None
