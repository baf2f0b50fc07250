V1 in 0 dc 0 ac 1
