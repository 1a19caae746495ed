# Any Debian-like base will do whose python3 is 3.11 or later and has venv.
ARG BASE_IMAGE=python:3.11-slim-bookworm

FROM ${BASE_IMAGE} AS install
# `cluster` is PostgreSQL and Celery; `formats` reads R, Stata, SPSS, SAS and Parquet files.
ARG EXTRAS=cluster,formats
WORKDIR /source
RUN python3 -m venv /opt/chainyard
COPY . .
RUN /opt/chainyard/bin/pip install --no-cache-dir --disable-pip-version-check --no-compile \
    --constraint requirements.lock ".[${EXTRAS}]" \
    && /opt/chainyard/bin/pip uninstall --yes --quiet setuptools pip

# Symbol tables, tests and sources for compiling against go. Libraries that a wheel vendors in `*.libs`
# have been patched, and break if they are stripped.
RUN apt-get update -qq && apt-get install -qq --yes --no-install-recommends binutils \
    && cd /opt/chainyard/lib/python3*/site-packages \
    && rm -rf pyarrow/include pyarrow/src pyarrow/*flight* pyarrow/*s3* \
    && find . -type d -name tests -prune -exec rm -rf {} + \
    && find . \( -name '*.pyi' -o -name '*.pyx' -o -name '*.pxd' -o -name '*.pxi' -o -name '*.a' \) -delete \
    && find . -type f -name '*.so*' -not -path '*.libs/*' \
        -exec sh -c 'readelf --dynamic "$1" | grep -q "\.libs" || strip --strip-unneeded "$1"' _ {} \;

# The machine code suits the builder's CPU. On another kind, the service compiles again beside it,
# which is why the cache stays writable. Python keeps bytecode for just the modules that these import.
ENV PATH=/opt/chainyard/bin:$PATH CHAINYARD_CACHE_DIR=/var/cache/chainyard MPLCONFIGDIR=/var/cache/chainyard/matplotlib
WORKDIR /
RUN chainyard compile \
    && chainyard example coal | chainyard run - --plots /tmp/plots \
    && for module in h5py celery.apps.worker redis psycopg pyarrow.parquet pandas pyreadstat rdata; do \
        python -c "import $module" || echo "$module is not among the extras"; done

FROM ${BASE_IMAGE}
RUN useradd --uid 10001 --create-home chainyard \
    && install --directory --owner chainyard --group chainyard /data /var/cache/chainyard
COPY --from=install /opt/chainyard /opt/chainyard
COPY --from=install --chown=10001:10001 /var/cache/chainyard /var/cache/chainyard
ENV PATH=/opt/chainyard/bin:$PATH \
    CHAINYARD_DATABASE_URL=sqlite:////data/chainyard.db \
    CHAINYARD_CACHE_DIR=/var/cache/chainyard \
    MPLCONFIGDIR=/var/cache/chainyard/matplotlib
USER 10001
WORKDIR /data

VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=15s --timeout=5s --start-period=30s CMD ["python", "-c", \
    "import httpx; httpx.get('http://127.0.0.1:8000/readyz', trust_env=False).raise_for_status()"]
ENTRYPOINT ["chainyard"]
CMD ["serve", "--host", "0.0.0.0"]
