objective value:                                -11.5
x(2)                                                1 	(obj:-12.5)
y                                                   1 	(obj:1.5)
Constant                                            1 	(obj:-0.5)
