* A factory's plan for four quarters. The numbers are made up.
NAME factory
OBJSENSE
    MAX
ROWS
 N  profit
 L  hours_q1
 L  yard_q1
 G  supply_barrow_q1
 G  supply_trailer_q1
 L  hours_q2
 L  yard_q2
 G  supply_barrow_q2
 G  supply_trailer_q2
 L  hours_q3
 L  yard_q3
 G  supply_barrow_q3
 G  supply_trailer_q3
 L  hours_q4
 G  supply_barrow_q4
 G  supply_trailer_q4
COLUMNS
    make_barrow_q1    profit             -64.8    hours_q1           0.55
    make_barrow_q1    supply_barrow_q1   1
    sell_barrow_q1    profit             96       supply_barrow_q1   -1
    stock_barrow_q1   profit             -1.5     yard_q1            0.4
    stock_barrow_q1   supply_barrow_q1   -1       supply_barrow_q2   1
    make_trailer_q1   profit             -435     hours_q1           4.5
    make_trailer_q1   supply_trailer_q1  1
    sell_trailer_q1   profit             610      supply_trailer_q1  -1
    stock_trailer_q1  profit             -11      yard_q1            5
    stock_trailer_q1  supply_trailer_q1  -1       supply_trailer_q2  1
    overtime_q1       profit             -38      hours_q1           -1
    make_barrow_q2    profit             -64.8    hours_q2           0.55
    make_barrow_q2    supply_barrow_q2   1
    sell_barrow_q2    profit             96       supply_barrow_q2   -1
    stock_barrow_q2   profit             -1.5     yard_q2            0.4
    stock_barrow_q2   supply_barrow_q2   -1       supply_barrow_q3   1
    make_trailer_q2   profit             -435     hours_q2           4.5
    make_trailer_q2   supply_trailer_q2  1
    sell_trailer_q2   profit             610      supply_trailer_q2  -1
    stock_trailer_q2  profit             -11      yard_q2            5
    stock_trailer_q2  supply_trailer_q2  -1       supply_trailer_q3  1
    overtime_q2       profit             -38      hours_q2           -1
    make_barrow_q3    profit             -64.8    hours_q3           0.55
    make_barrow_q3    supply_barrow_q3   1
    sell_barrow_q3    profit             96       supply_barrow_q3   -1
    stock_barrow_q3   profit             -1.5     yard_q3            0.4
    stock_barrow_q3   supply_barrow_q3   -1       supply_barrow_q4   1
    make_trailer_q3   profit             -435     hours_q3           4.5
    make_trailer_q3   supply_trailer_q3  1
    sell_trailer_q3   profit             610      supply_trailer_q3  -1
    stock_trailer_q3  profit             -11      yard_q3            5
    stock_trailer_q3  supply_trailer_q3  -1       supply_trailer_q4  1
    overtime_q3       profit             -38      hours_q3           -1
    make_barrow_q4    profit             -64.8    hours_q4           0.55
    make_barrow_q4    supply_barrow_q4   1
    sell_barrow_q4    profit             96       supply_barrow_q4   -1
    make_trailer_q4   profit             -435     hours_q4           4.5
    make_trailer_q4   supply_trailer_q4  1
    sell_trailer_q4   profit             610      supply_trailer_q4  -1
    overtime_q4       profit             -38      hours_q4           -1
RHS
    RHS profit 520000
    RHS hours_q1 3700
    RHS hours_q2 3700
    RHS hours_q3 3700
    RHS hours_q4 3700
    RHS yard_q1 900
    RHS yard_q2 900
    RHS yard_q3 900
BOUNDS
 UP BND sell_barrow_q1 2600
 UP BND sell_trailer_q1 300
 UP BND overtime_q1 500
 UP BND sell_barrow_q2 5200
 UP BND sell_trailer_q2 520
 UP BND overtime_q2 500
 UP BND sell_barrow_q3 4300
 UP BND sell_trailer_q3 430
 UP BND overtime_q3 500
 UP BND sell_barrow_q4 1900
 UP BND sell_trailer_q4 250
 UP BND overtime_q4 500
ENDATA
