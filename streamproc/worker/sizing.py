from types import SimpleNamespace


def worker_size(*a):
    return SimpleNamespace(bytes=1)
