from commonwatt.cli import main

raise SystemExit(main())
