"""A worker that must not start says why in one line, and harms nothing."""

from deploy.kafka.broker import free_port
from streamproc.shards.checkpoint import FORMAT
from streamproc.shards.parts import digest_of
from streamproc.storage.database import REVISION


def refusal(process):
    assert process.wait() != 0
    assert "Traceback" not in process.output
    return process.output.strip().splitlines()[-1]


def test_changed_settings_are_refused_until_the_sketch_is_reset(pipeline):
    pipeline.feed(2)
    (worker,) = pipeline.start()
    pipeline.await_progress()
    worker.terminate()

    changes = {"width": (512, 1024), "depth": (3, 5), "seed": (0, 77)}
    changes["tokenizer"] = ("whitespace", "words")
    changed = {name: given for name, (_, given) in changes.items()}
    pipeline.configure(changed)
    message = refusal(pipeline.run("worker"))
    assert "streamproc reset words" in message
    for name, (stored, given) in changes.items():
        assert f"{name} is {given!r} in the settings but {stored!r} as stored" in message

    # The changelog remembers the shape too.
    pipeline.sql.lose()
    pipeline.configure({"width": 1024})
    assert "width" in refusal(pipeline.run("worker"))

    pipeline.configure()
    (worker,) = pipeline.start()
    pipeline.check_exact()
    worker.terminate()

    pipeline.configure(changed)
    assert pipeline.run("reset", "words", "--yes").wait() == 0
    pipeline.start()
    pipeline.check_exact()


def test_newer_format_is_refused(pipeline):
    def in_format(version):
        def change(manifest):
            body = manifest[:4] + bytes([version]) + manifest[5:-32]
            return body + digest_of(body).encode()

        return change

    pipeline.feed(2)
    (worker,) = pipeline.start()
    pipeline.drop_the_source()
    worker.terminate()
    for store in (pipeline.sql, pipeline.changelog):
        store.rewrite(1, in_format(99), manifests=True)
        assert "format 99, newer" in refusal(pipeline.run("worker"))
        store.rewrite(1, in_format(FORMAT), manifests=True)

    pipeline.sql.execute("UPDATE streamproc_version SET version_num = '9999'")
    assert "upgrade streamproc" in refusal(pipeline.run("worker"))
    pipeline.sql.execute("UPDATE streamproc_version SET version_num = :known", known=REVISION)
    pipeline.start()
    pipeline.check_exact()


def test_database_other_than_the_groups_is_refused(pipeline, postgres_server):
    pipeline.feed(2)
    pipeline.start()
    pipeline.await_progress()
    pipeline.configure(database=postgres_server.create_database())
    assert "database" in refusal(pipeline.run("worker"))
    pipeline.configure()
    pipeline.check_exact()


def test_unreachable_broker_or_database_at_start(pipeline):
    nowhere = f"127.0.0.1:{free_port()}"
    pipeline.configure(broker=nowhere)
    no_broker = pipeline.run("worker", cold=True)
    pipeline.configure(database=f"postgresql://ada:hunter2@{nowhere}/counts")
    no_database = pipeline.run("worker", cold=True)
    for process in (no_broker, no_database):
        assert nowhere in refusal(process)
        assert len(process.output.splitlines()) == 1
        assert "hunter2" not in process.output
