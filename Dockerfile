FROM python:3.12-slim AS build
COPY pyproject.toml constraints.txt README.md LICENSE /source/
COPY service /source/service
COPY migrations /source/migrations
COPY examples /source/examples
RUN python -m venv /opt/allocara \
    && /opt/allocara/bin/pip install --no-cache-dir --constraint /source/constraints.txt "/source[dask]"

FROM python:3.12-slim
COPY --from=build /opt/allocara /opt/allocara
RUN useradd --uid 10001 --create-home allocara \
    && install -d -o allocara -m 700 /data /var/cache/allocara
ENV PATH=/opt/allocara/bin:$PATH NUMBA_CACHE_DIR=/var/cache/allocara XDG_STATE_HOME=/data/state
USER 10001
# Outside the volume, which would hide it. On another kind of processor, the server compiles anew.
RUN python -c "from allocara.simulation.warming import compile_all; compile_all()"
# Without ALLOCARA_DATABASE_URL, the trials are in a file here.
VOLUME /data
WORKDIR /data
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=8s --start-period=30s \
    CMD ["python", "-c", "import urllib.request as r; r.urlopen('http://127.0.0.1:8000/readyz')"]
CMD ["allocara", "serve", "--host", "0.0.0.0"]
