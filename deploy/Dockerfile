# From the repository's root: docker build -f deploy/Dockerfile -t sigwatch .
FROM python:3.13-slim-bookworm AS build
# The rtlsdr extra is GPL. Build with --build-arg EXTRAS= to leave it out.
ARG EXTRAS=rtlsdr
WORKDIR /src
COPY pyproject.toml README.md LICENSE ./
COPY pipeline pipeline
COPY nodes nodes
COPY models models
RUN python -m venv /opt/sigwatch && /opt/sigwatch/bin/pip install --no-cache-dir ".${EXTRAS:+[$EXTRAS]}"

FROM python:3.13-slim-bookworm
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends ffmpeg libportaudio2 \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 9750 --user-group --groups audio,plugdev --home-dir /var/lib/sigwatch sigwatch \
    && install -d -o sigwatch -g sigwatch -m 700 /var/lib/sigwatch /var/cache/sigwatch
COPY --from=build /opt/sigwatch /opt/sigwatch
ENV PATH=/opt/sigwatch/bin:$PATH \
    STATE_DIRECTORY=/var/lib/sigwatch \
    XDG_CACHE_HOME=/var/cache/sigwatch \
    NUMBA_CACHE_DIR=/var/cache/sigwatch/numba
USER 9750
VOLUME ["/var/lib/sigwatch", "/var/cache/sigwatch"]
HEALTHCHECK --start-period=5m \
    CMD ["python", "-c", "from urllib.request import urlopen; urlopen('http://127.0.0.1:9750/healthz', timeout=5)"]
ENTRYPOINT ["sigwatch"]
CMD ["run", "/etc/sigwatch/sigwatch.toml"]
