# TPC-H with the customer as the person. The bounds follow from the benchmark's specification.
source: ${DPROVDB_SOURCE}
state: ./state
listen: {host: 127.0.0.1, port: 6543}

privacy:
  epsilon: 10
  unit: customer.c_custkey
  default_error: 500  # one person has up to 160 rows, so small errors are dear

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
  customer:
    max_rows: 1
    references: {c_nationkey: nation.n_nationkey}
    columns:
      c_acctbal: {min: -1000, max: 9999.99, step: 250}
      c_mktsegment: {values: [AUTOMOBILE, BUILDING, FURNITURE, HOUSEHOLD, MACHINERY]}

  orders:
    max_rows: 40
    references: {o_custkey: customer.c_custkey}
    columns:
      o_orderstatus: {values: [F, O, P]}
      o_totalprice: {min: 0, max: 599999.99, step: 12000}
      o_orderdate: {min: 1992-01-01, max: 1998-08-02}
      o_orderpriority: {values: [1-URGENT, 2-HIGH, 3-MEDIUM, 4-NOT SPECIFIED, 5-LOW]}
      o_shippriority: {min: 0, max: 0}

  lineitem:
    max_rows: 160
    references:
      l_orderkey: orders.o_orderkey
      l_partkey: part.p_partkey
      l_suppkey: supplier.s_suppkey
    columns:
      l_linenumber: {min: 1, max: 7}
      l_quantity: {min: 1, max: 50}
      l_extendedprice: {min: 0, max: 104999.99, step: 2100}
      l_discount: {min: 0, max: 0.10, step: 0.01}
      l_tax: {min: 0, max: 0.08, step: 0.01}
      l_returnflag: {values: [A, N, R]}
      l_linestatus: {values: [F, O]}
      l_shipdate: {min: 1992-01-01, max: 1998-12-31}
      l_commitdate: {min: 1992-01-01, max: 1998-12-31}
      l_receiptdate: {min: 1992-01-01, max: 1998-12-31}
      l_shipinstruct: {values: [COLLECT COD, DELIVER IN PERSON, NONE, TAKE BACK RETURN]}
      l_shipmode: {values: [AIR, FOB, MAIL, RAIL, REG AIR, SHIP, TRUCK]}

  # With no `columns`, a public table shows them all, with domains from its data.
  part:
    public: true
  partsupp:
    public: true
    references: {ps_partkey: part.p_partkey, ps_suppkey: supplier.s_suppkey}
  supplier:
    public: true
    references: {s_nationkey: nation.n_nationkey}
  nation:
    public: true
    references: {n_regionkey: region.r_regionkey}
  region:
    public: true
