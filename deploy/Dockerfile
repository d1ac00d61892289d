# From the project's root: docker build -f deploy/Dockerfile -t boxjax .
FROM python:3.12-slim
COPY pyproject.toml README.md /source/
COPY src /source/src
COPY server /source/server
RUN pip install --no-cache-dir /source \
    && rm -r /source \
    && useradd --uid 10001 --create-home boxjax \
    && install -d -o boxjax -m 700 /cache
USER 10001
ENV BOXJAX_CACHE_DIR=/cache BOXJAX_HOST=0.0.0.0 BOXJAX_METRICS_PORT=9464 BOXJAX_DEVICE=cpu
VOLUME /cache
EXPOSE 50051 9464
ENTRYPOINT ["boxjax", "serve"]
