from mpcalloc.cli import main

main()
