"""Lines of each format, with random settings, for the property tests and the fuzzer."""

import json

from streamproc.settings import SketchSettings

ACCESS = (
    b'192.0.2.9 - ada [05/May/2026:09:30:00 +0200] "GET /shop?id=4 HTTP/1.1" 404 153 "-" "Lynx"'
)
REGEX = r"(?P<level>[A-Z]+) +(?:\[(?<job.id>\d+)\] )?(?P<text>\w.*?)(?: took (?P<ms>[\d.]+))?$"
SAMPLES = {
    "combined": (
        ["client", "user", "time", "request", "method", "path", "status", "bytes", "agent"],
        ACCESS,
        b'::1 - - [05/May/2026:09:30:00 +0000] "\\x16\\x03\\x01" 400 157 "-" "-" "10.0.0.1"\n',
        b'h id bo [05/May/2026:09:30:00 +0000] "GET /a b HTTP/1.0" 200 -',
        b'h - a b [x] "GET /caf\\xC3\\xA9" 200 7 "" "say \\"hi\\""',
    ),
    "syslog": (
        ["priority", "severity", "level", "time", "host", "app", "pid", "message", "data.m@1.k"],
        b"<38>May  5 09:30:00 gate sshd[811]: Failed password",
        b'<165>1 2026-05-05T09:30:00Z gate pay - ID7 [m@1 k="a\\]b"][n] \xef\xbb\xbfpaid',
        b"2026-05-05T09:30:00.5+02:00 gate kernel: up\n  more",
        b'<0>1 - - - - - - {"k": 1}',
    ),
    "logfmt": (
        ["level", "msg", "n", "http.status", "ok", "msg.k"],
        b'level=warn msg="disk \\"a\\" full" n=3 http.status=503',
        b'ok n= level=info level=debug msg="{\\"k\\": 1}"',
        b"at=x\tn=0.5 msg=a=b ok=false",
    ),
    "csv": (["id", "name", "n"], b'7,"Oslo, ""east""",3', b"8, Lima ,\r\n", b"ID,Name,n", b',"",1'),
    REGEX: (["level", "job.id", "text", "ms"], b"12:00 INFO [7] saved it took 3.5", b"WARN  slow"),
}
PIECES = [
    *(bytes([byte]) for byte in b' "\\[]=,-:\n\r\t\0\xff1a'),
    "é".encode(),
    b'""',
    b"\\x",
    b"\x1b[0m",
]
TESTS = ["{} >= 400", "{} == '-'", "{}", "not {}", "{}.lower() < 'h'", "'a' in {}", "{} is None"]


def settings(rng, parse, embedded):
    paths = SAMPLES[parse][0]
    chosen = {name: rng.choice([None, None, *paths]) for name in ("group_by", "time_field")}
    chosen["field"] = rng.choice([None, rng.sample(paths, 2), *paths, "$key"])
    chosen["count_field"] = rng.choice([None] * 4 * len(paths) + paths)
    chosen["where"] = rng.choice([None, rng.choice(TESTS).format(f"field({rng.choice(paths)!r})")])
    chosen["columns"] = paths if parse == "csv" else None
    chosen["normalize"] = rng.choice([[], [], ["ansi"]])
    return SketchSettings(parse=parse, parse_field="log" if embedded else None, **chosen)


def damaged(rng, line):
    for _ in range(rng.randrange(3)):
        at = rng.randint(0, len(line))
        line = line[:at] + rng.choice([b"", *PIECES]) + line[at + rng.choice([0, 0, 1, 2, 99]) :]
    return line


def shipped(rng, line):
    """As a shipper wraps it, beside fields that the line may have too."""
    own = rng.choice([{}, {"level": "x", "n": 2}, {"host": {"name": "h"}, "http": {"status": 1}}])
    text = rng.choice([line.decode(errors="replace")] * 20 + [None, 7, ""])
    return json.dumps(own | {"log": text}, ensure_ascii=False).encode()
