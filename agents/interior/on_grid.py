class OnGrid:
    def __init__(self, context):
        self.units = []

    def holds(self, device):
        return False

    def fixed_injections(self, n):
        return None
