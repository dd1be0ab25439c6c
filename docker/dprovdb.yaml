source: ${DPROVDB_SOURCE}
state: ${DPROVDB_STATE}

# Every address of the container. Compose publishes the port on the host's loopback only.
listen: {host: 0.0.0.0, allow_plaintext: true}

privacy:
  epsilon: 2

analysts:
  alice:
    privilege: 10
    password: ${ALICE_PASSWORD}
  bob:
    privilege: 4
    password: ${BOB_PASSWORD}

admins:
  curator:
    password: ${CURATOR_PASSWORD}

tables:
  clinic.visits:
    columns:
      day: {min: 2023-01-01, max: 2024-12-31}
      Ward: {values: [Cardiology, Pédiatrie, St Mary's, A&E]}
      country: {values: [NO, SE, DK]}
      urgent: {}
      minutes: {min: 0, max: 120}
      fee: {min: -50, max: 500, step: 10}
      weight: {min: 0, max: 200, step: 5}
