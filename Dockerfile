FROM python:3.11-slim AS build

WORKDIR /source
COPY . .
# The libraries' own tests, and what only a compiler or a type checker reads, are of no use here.
# Nothing can write bytecode at run time, and hash-based bytecode holds whatever a copy does to timestamps.
RUN python -m venv /opt/turboquote \
    && /opt/turboquote/bin/pip install --no-cache-dir --no-compile --constraint constraints.txt ".[dask]" \
    && /opt/turboquote/bin/pip uninstall --yes pip setuptools \
    && find /opt/turboquote/lib -type d -name tests -prune -exec rm -r {} + \
    && find /opt/turboquote/lib -type f -regex '.*\.\(a\|c\|cpp\|h\|pxd\|pyi\|pyx\)' -delete \
    && /opt/turboquote/bin/python -m compileall -q -j 0 --invalidation-mode unchecked-hash /opt/turboquote/lib

FROM python:3.11-slim

# The base image ships its standard library with no bytecode.
RUN python -m compileall -q -j 0 -x '/(tests?|site-packages)/' /usr/local/lib/python3.11 \
    && useradd --uid 10001 --user-group --no-create-home --shell /usr/sbin/nologin turboquote \
    && install -d -o 10001 -g 10001 /var/cache/turboquote
COPY --from=build /opt/turboquote /opt/turboquote

# TURBOQUOTE_WORKERS stays unset, so that the container's CPU quota decides.
ENV PATH=/opt/turboquote/bin:$PATH \
    TURBOQUOTE_HOST=0.0.0.0 \
    TURBOQUOTE_PORT=8000 \
    TURBOQUOTE_CACHE_DIR=/var/cache/turboquote

USER 10001:10001
# Kernels are compiled for the CPU that runs them, so they cannot be built into the image.
VOLUME /var/cache/turboquote
EXPOSE 8000
HEALTHCHECK --interval=15s --timeout=5s --start-period=300s \
    CMD ["python", "-c", "import http.client, os; probe = http.client.HTTPConnection('127.0.0.1', int(os.environ['TURBOQUOTE_PORT'])); probe.request('GET', '/readyz'); raise SystemExit(probe.getresponse().status != 200)"]
CMD ["turboquote", "serve"]
