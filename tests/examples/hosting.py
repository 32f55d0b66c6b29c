import asyncio
from contextlib import asynccontextmanager


@asynccontextmanager
async def hosting(app, plugin=None):
    """Runs a host app on the current loop."""
    app.finalize()
    starting = asyncio.create_task(app.start())
    try:
        if plugin:
            await asyncio.wait_for(plugin.ready(), 120)
        yield
    finally:
        await app.stop()
        starting.cancel()
