# From the repository's root: docker build --file deploy/Dockerfile --tag streamproc .
FROM python:3.11-slim-bookworm AS build
COPY . /src
RUN python3 -m venv /opt/streamproc \
 && /opt/streamproc/bin/pip install --quiet --disable-pip-version-check "/src[postgres,protobuf]"
# Compile the hot loops now, so that a worker does not have to at every start: for this model of
# processor, and on x86-64 also for any other of level v3, which has AVX2.
RUN compile="from streamproc.worker.startup import warm_up; warm_up(second_core=True)" \
 && /opt/streamproc/bin/python -c "$compile" \
 && if [ "$(uname -m)" = x86_64 ]; then \
      NUMBA_CPU_NAME=x86-64-v3 NUMBA_CPU_FEATURES='' /opt/streamproc/bin/python -c "$compile"; \
    fi

FROM python:3.11-slim-bookworm
COPY --from=build /opt/streamproc /opt/streamproc
# The default SQLite file goes here. Any user may write, as some platforms choose the id.
RUN install -d -m 1777 /var/lib/streamproc
WORKDIR /var/lib/streamproc
USER 10001:10001
# Other containers can connect, so the data routes answer only with STREAMPROC_WEB_TOKEN.
ENV PATH=/opt/streamproc/bin:$PATH HOME=/tmp STREAMPROC_WEB_HOST=0.0.0.0
EXPOSE 6066
HEALTHCHECK --interval=10s --timeout=5s --start-period=120s CMD ["python", "-c", "import http.client, os; c = http.client.HTTPConnection('127.0.0.1', int(os.getenv('STREAMPROC_WEB_PORT') or 6066)); c.request('GET', '/healthz'); exit(c.getresponse().status != 200)"]
ENTRYPOINT ["streamproc"]
CMD ["worker"]
