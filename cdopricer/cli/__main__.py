from cdopricer.cli.main import main

main()
