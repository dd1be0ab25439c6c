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
privacy: {epsilon: 200, unit: people.id}
tables:
  people:
    references: {city_id: cities.id}
    columns:
      age: {min: 20, max: 79, step: 20}
      member: {}
  orders:
    references: {person_id: people.id}
    columns: [amount, channel]
  items:
    max_rows: 4
    references: {order_id: orders.id, product_id: products.id}
    columns:
      quantity: {min: 1, max: 5}
  payments:
    references: {person_id: people.id}
    columns: [late]
  products: {public: true}
  cities:
    public: true
    columns:
      name: {}
      size: {}
