# Any Debian-like base will do whose python3 is 3.11 or later and has venv.
ARG BASE_IMAGE=python:3.11-slim-bookworm

FROM ${BASE_IMAGE} AS install
WORKDIR /source
RUN python3 -m venv /opt/chainyard
COPY . .
RUN /opt/chainyard/bin/pip install --no-cache-dir --disable-pip-version-check \
    --constraint requirements.lock '.[cluster,formats]'

FROM ${BASE_IMAGE}
RUN useradd --uid 10001 --create-home chainyard \
    && install --directory --owner chainyard --group chainyard /data /var/cache/chainyard
COPY --from=install /opt/chainyard /opt/chainyard
ENV PATH=/opt/chainyard/bin:$PATH \
    CHAINYARD_DATABASE_URL=sqlite:////data/chainyard.db \
    CHAINYARD_CACHE_DIR=/var/cache/chainyard \
    MPLCONFIGDIR=/var/cache/chainyard/matplotlib
USER 10001
WORKDIR /data

# The machine code suits the builder's CPU. On another kind, the service compiles again beside it,
# which is why the cache stays writable.
RUN chainyard compile && python -c "import matplotlib.font_manager"

VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=15s --timeout=5s --start-period=30s CMD ["python", "-c", \
    "import httpx; httpx.get('http://127.0.0.1:8000/readyz', trust_env=False).raise_for_status()"]
ENTRYPOINT ["chainyard"]
CMD ["serve", "--host", "0.0.0.0"]
