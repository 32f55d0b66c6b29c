from streamproc.files.feeding import Feed


def records_for(sketch, reader, path):
    """What `send` would produce, without the times."""
    return (data for data, _ in Feed(sketch, reader).records(path))
