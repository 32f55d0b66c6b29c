import pytest

from streamproc import Settings
from streamproc.errors import SettingsError

SKETCHES = {"tokens": {"windows": ["1m", "1h"]}}


@pytest.mark.parametrize(
    ("alert", "words"),
    [
        ({"rate": "5/s"}, "needs a window"),
        ({"window": "1m"}, "either rate"),
        ({"window": "1m", "rate": "5/s", "rise": 2}, "either rate"),
        ({"window": "1m", "rate": 1000}, "such as '1000/1m'"),
        ({"window": "1m", "rate": "5/s", "against": "1h"}, "against goes with rise"),
        ({"window": "1m", "rise": 5}, "rise needs against"),
        ({"window": "1m", "rise": 1, "against": "1h"}, "a factor above 1"),
        ({"window": "1h", "rise": 5, "against": "1m"}, "must be longer"),
        ({"window": "1m", "rise": 5, "against": "2h"}, "not among the sketch's windows"),
        ({"window": "5m", "rate": "5/s"}, r"not among the sketch's windows \(1m, 1h\)"),
        ({"window": "1m", "rate": "5/s", "probability": 95}, "below 1"),
        ({"window": "1m", "rate": "5/s", "group": "a"}, "needs a sketch with group_by"),
        ({"window": "1m", "rate": "5/s", "sketch": "other"}, "no sketch 'other'"),
    ],
)
def test_an_alert_that_cannot_work_is_refused_with_its_name(alert, words):
    with pytest.raises(SettingsError, match=rf"in \[alerts.busy\].*{words}"):
        Settings(sketches=SKETCHES, alerts={"busy": alert})


def test_a_variable_can_spell_every_setting_as_text():
    alert = {"window": "60s", "rise": "5", "against": "all", "probability": "0.9", "tokens": "a,7"}
    made = Settings(sketches=SKETCHES, alerts={"busy": alert}).alerts["busy"]
    assert (made.rise, made.probability, made.tokens) == (5, 0.9, ["a", "7"])
