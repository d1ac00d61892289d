from boxjax._cli.main import main

main()
