# From the top of the checkout: docker build -f deploy/Dockerfile -t sojourn .
FROM python:3.12-slim AS build
COPY . /source
RUN python -m venv /opt/sojourn && /opt/sojourn/bin/pip install --no-cache-dir "/source[osm,parquet]"

FROM python:3.12-slim
# The osmium wheel links to expat, which the slim image lacks.
RUN apt-get update && apt-get install --yes --no-install-recommends libexpat1 && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --user-group --no-create-home sojourn \
    && install --directory --owner sojourn --group sojourn --mode 700 /data
COPY --from=build /opt/sojourn /opt/sojourn
ENV PATH=/opt/sojourn/bin:$PATH SOJOURN_DATA_DIR=/data NUMBA_CACHE_DIR=/data/machine-code
USER 10001:10001
WORKDIR /data
ENTRYPOINT ["sojourn"]
CMD ["--help"]
