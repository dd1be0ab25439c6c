FROM python:3.11-slim AS build
WORKDIR /source
COPY pyproject.toml README.md ./
COPY dprovdb dprovdb
RUN python -m venv /opt/dprovdb && /opt/dprovdb/bin/pip install --no-cache-dir .

FROM python:3.11-slim
COPY --from=build /opt/dprovdb /opt/dprovdb
ENV PATH=/opt/dprovdb/bin:$PATH
# The image's own `nobody`: the embedded PostgreSQL needs a user that has a passwd entry.
RUN install -d -o 65534 -g 65534 -m 700 /var/lib/dprovdb
USER 65534:65534
VOLUME /var/lib/dprovdb
WORKDIR /etc/dprovdb
EXPOSE 6543
ENTRYPOINT ["dprovdb"]
CMD ["serve", "dprovdb.yaml"]
