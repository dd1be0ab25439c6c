from dprovdb.cli import main

main()
