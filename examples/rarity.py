"""A Faust app that adds to each message how rare its words are.

It has an agent and a table of its own, on the topic that streamproc counts. With Kafka on
localhost:9092, or at $BROKER_URL, run `python examples/rarity.py worker`.
"""

import math
import os

import faust

import streamproc

NAME = os.environ.get("RARITY_NAME", "rarity")

app = faust.App(NAME, broker="kafka://localhost:9092", topic_partitions=4, web_bind="127.0.0.1")
messages = app.topic(f"{NAME}.messages", key_type=str, key_serializer="raw", internal=True)
enriched = app.topic(f"{NAME}.enriched", key_serializer="raw", internal=True)
written = app.Table("written", default=int, help="Messages by author")

words = streamproc.SketchSettings(
    topics=[messages.get_topic_name()], format="json", field="text", tokenizer="words"
)
plugin = streamproc.install(
    app, streamproc.Settings(app_id=f"{NAME}-counts", partitions=4, sketches={"words": words})
)


def rarity(text: str) -> dict[str, float]:
    """Each word's surprise in bits: 0 if it is all that anyone writes, and more the rarer it is."""
    reply = plugin.query(text.split()[:10_000])  # the most that one query takes
    return {
        result.token: round(math.log2((reply.total + 1) / (result.estimate + 1)), 2)
        for result in reply.results
        if result.estimate is not None  # "--" is no word, and "to-do" is two
    }


@app.agent(messages)
async def enrich(stream):
    await plugin.ready()
    async for key, message in stream.items():
        author = key or "anonymous"
        written[author] += 1
        extra = {"written": written[author], "rarity": rarity(message["text"])}
        await enriched.send(key=author, value=message | extra)


if __name__ == "__main__":
    app.main()
