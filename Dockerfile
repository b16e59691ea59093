FROM python:3.11-slim-bookworm AS build
RUN python -m venv /opt/modeshift
WORKDIR /src
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY drift drift
COPY ensemble ensemble
COPY service service
COPY modeshift modeshift
COPY examples examples
RUN /opt/modeshift/bin/pip install --no-cache-dir --constraint constraints.txt '.[dask]'

FROM python:3.11-slim-bookworm
# LightGBM needs OpenMP. Debian's Redis is the embedded server, and gets Debian's security fixes.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends libgomp1 redis-server \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --create-home modeshift \
    && install --directory --owner modeshift --mode 700 /data
COPY --from=build /opt/modeshift /opt/modeshift
# On this address the service starts only with API keys, or with --insecure.
ENV PATH=/opt/modeshift/bin:$PATH MODESHIFT_HOST=0.0.0.0 MODESHIFT_DATA_DIR=/data
USER 10001
WORKDIR /data
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=5s --start-period=60s \
    CMD ["python", "-c", "import http.client, os, sys; c = http.client.HTTPConnection('127.0.0.1', int(os.environ.get('MODESHIFT_PORT', 8000))); c.request('GET', '/healthz'); sys.exit(c.getresponse().status != 200)"]
ENTRYPOINT ["modeshift"]
CMD ["serve"]
