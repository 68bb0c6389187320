from leidendb.cli import main

main(prog_name="leidendb")
