host: 127.0.0.1
port: 5000
browser: true  # open the page, if laden runs in a terminal
