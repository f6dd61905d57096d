from mpcsim.cli import main

main()
