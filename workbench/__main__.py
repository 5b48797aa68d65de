from orbitbench.cli import main

main()
