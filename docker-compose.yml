# PostgreSQL with generated rows, and the proxy in front of it. See docs/operations.md.
services:
  source:
    image: postgres:17
    environment:
      POSTGRES_DB: clinic
      POSTGRES_INITDB_ARGS: --locale=C.UTF-8  # a collation that the proxy's image has too
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:-postgres}
      READER_PASSWORD: ${READER_PASSWORD:-reader}
    volumes:
      - ./config/visits.sql:/docker-entrypoint-initdb.d/1-visits.sql:ro
      - ./docker/reader.sql:/docker-entrypoint-initdb.d/2-reader.sql:ro
      - source:/var/lib/postgresql/data
    healthcheck:
      # Over TCP, which stays closed until the rows are loaded.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, postgres]
      interval: 2s
      retries: 30

  proxy:
    build: .
    init: true  # reaps the embedded PostgreSQL's processes
    depends_on:
      source: {condition: service_healthy}
    environment:
      DPROVDB_SOURCE: postgresql://reader:${READER_PASSWORD:-reader}@source/clinic
      DPROVDB_STATE: /var/lib/dprovdb
      ALICE_PASSWORD: ${ALICE_PASSWORD:-alice}
      BOB_PASSWORD: ${BOB_PASSWORD:-bob}
      CURATOR_PASSWORD: ${CURATOR_PASSWORD:-curator}
    ports:
      - 127.0.0.1:6543:6543
    volumes:
      # The folder, since a mount of one file misses an edit that replaces it.
      - ./docker:/etc/dprovdb:ro
      - state:/var/lib/dprovdb
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]

volumes:
  source:
  state:
