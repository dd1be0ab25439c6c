# TPC-H with the customer as the person, and with no bound, cap or list of values.
source: ${DPROVDB_SOURCE}
state: ./state

privacy:
  epsilon: 10
  unit: customer.c_custkey

analysts:
  alice:
    privilege: 10
    password: ${ALICE_PASSWORD}

tables:
  customer:
    references: {c_nationkey: nation.n_nationkey}
    columns: [c_name, c_address, c_phone, c_acctbal, c_mktsegment, c_comment]
  orders:
    references: {o_custkey: customer.c_custkey}
    columns: [o_orderstatus, o_totalprice, o_orderdate, o_orderpriority, o_shippriority,
      o_comment]
  lineitem:
    references:
      l_orderkey: orders.o_orderkey
      l_partkey: part.p_partkey
      l_suppkey: supplier.s_suppkey
    columns: [l_linenumber, l_quantity, l_extendedprice, l_discount, l_tax, l_returnflag,
      l_linestatus, l_shipdate, l_commitdate, l_receiptdate, l_shipinstruct, l_shipmode]

  part: {public: true}
  partsupp: {public: true, references: {ps_partkey: part.p_partkey, ps_suppkey: supplier.s_suppkey}}
  supplier: {public: true, references: {s_nationkey: nation.n_nationkey}}
  nation: {public: true, references: {n_regionkey: region.r_regionkey}}
  region: {public: true}
