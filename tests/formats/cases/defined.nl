g3 1 1 0	# problem unknown
 6 2 1 1 0 	# vars, constraints, objectives, ranges, eqns
 1 1 0 0 0 0	# nonlinear constrs, objs; ccons: lin, nonlin, nd, nzlb
 0 0	# network constraints: nonlinear, linear
 2 4 2 	# nonlinear vars in constraints, objectives, both
 0 0 0 1	# linear network variables; functions; arith, flags
 0 0 2 0 2 	# discrete variables: binary, integer, nonlinear (b,c,o)
 8 6 	# nonzeros in Jacobian, obj. gradient
 1 4	# max name lengths: constraints, variables
 1 0 0 0 1	# common exprs: b,c,o,c1,o1
S0 2 sosno
4 1
5 1
S0 2 ref
4 1
5 2
V6 0 0	#nl(f)
o2	#*
v0	#x[1]
v1	#k
C0	#c
v6	#nl(f)
C1	#d
n0
V7 3 3	#e
1 -1
2 2
3 1
n1
O0 1	#o
o0	#+
o54	# sumlist
3	# (n)
o2	#*
n0.5
o5	#^
v7	#e
n2
o2	#*
n-3
v6	#nl(f)
o2	#*
o0	#+
v0	#x[1]
o2	#*
n-1
v3	#x[2]
o0	#+
v2	#x[0]
n1
n7.0
x1	# initial guess
1 1	#k
r	#2 ranges (rhs's)
0 -1 1	#c
1 3	#d
b	#6 bounds (on variables)
0 0 1	#x[1]
0 -1 3	#k
0 0 1	#x[0]
0 0 1	#x[2]
0 0 2	#w[0]
0 0 2	#w[1]
k5	#intermediate Jacobian column lengths
1
3
5
7
7
J0 4	#c
0 0
1 0
2 1
3 1
J1 4	#d
1 -1
2 2
3 1
5 1
G0 6	#o
0 0
1 0
2 -3
3 0
4 1
5 2
