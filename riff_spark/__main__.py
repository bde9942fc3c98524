from riff_spark.cli.main import main

main()
