source: ${DPROVDB_SOURCE}
state: ${DPROVDB_STATE}
listen: {port: 0}
analysts:
  alice: {privilege: 10, password: alice}
  bob: {privilege: 6, password: bob}
  carol: {privilege: 8, password: carol, group: council}
  dave: {privilege: 1, password: dave, epsilon: 0.3}
admins:
  curator: {password: curator}
privacy: {epsilon: 200, analyst_limits: max, neighbors: replace}
tables:
  clinic.visits:
    columns:
      age: {min: 0, max: 89, step: 10}
      beds: {min: 0, max: 6}
      fee: {min: 0, max: 100, step: 25}
      weight: {min: 40, max: 120, step: 20}
      dose: {min: -1, max: 2.5, step: 0.5}
      day: {min: '2024-01-01', max: '2024-01-06'}
      arrived: {min: '2024-01-01', max: '2024-01-03 23:59:59', step: 12 hours}
      paid: {min: '2024-01-01T00:00:00+00:00', max: '2024-01-04T00:00:00+00:00', step: 1}
      ward:
        values: [East, West, Sør]
      triage: {}
      urgent: {}
  pets:
    columns:
      kind:
        values: [cat, dog]
      legs: {min: 0, max: 4}
views:
  wards:
    table: clinic.visits
    columns: [ward]
  triages:
    table: clinic.visits
    columns: [triage, urgent]
    epsilon: 5
