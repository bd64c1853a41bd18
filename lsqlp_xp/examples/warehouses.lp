\ Which warehouses to open. Costs are in pounds a week, and amounts in pallets a week.
Minimize
 cost:
  7400 open_leeds + 6100 open_bristol + 5200 open_glasgow + 9800 open_luton + 6900 open_derby
  + 32.3 ship_leeds_london + 21.1 ship_leeds_birmingham + 10.3 ship_leeds_manchester
  + 37.3 ship_leeds_cardiff + 35.5 ship_leeds_edinburgh + 29.2 ship_leeds_norwich
  + 21.1 ship_bristol_london + 17.0 ship_bristol_birmingham + 28.3 ship_bristol_manchester
  + 10.3 ship_bristol_cardiff + 58.0 ship_bristol_edinburgh + 38.2 ship_bristol_norwich
  + 62.5 ship_glasgow_london + 46.3 ship_glasgow_birmingham + 35.0 ship_glasgow_manchester
  + 61.6 ship_glasgow_cardiff + 10.8 ship_glasgow_edinburgh + 59.8 ship_glasgow_norwich
  + 8.9 ship_luton_london + 16.6 ship_luton_birmingham + 28.8 ship_luton_manchester
  + 28.3 ship_luton_cardiff + 57.1 ship_luton_edinburgh + 18.9 ship_luton_norwich
  + 22.9 ship_derby_london + 9.8 ship_derby_birmingham + 12.5 ship_derby_manchester
  + 25.1 ship_derby_cardiff + 43.6 ship_derby_edinburgh + 25.1 ship_derby_norwich
Subject To
 demand_london: ship_leeds_london + ship_bristol_london + ship_glasgow_london
  + ship_luton_london + ship_derby_london >= 420
 demand_birmingham: ship_leeds_birmingham + ship_bristol_birmingham + ship_glasgow_birmingham
  + ship_luton_birmingham + ship_derby_birmingham >= 210
 demand_manchester: ship_leeds_manchester + ship_bristol_manchester + ship_glasgow_manchester
  + ship_luton_manchester + ship_derby_manchester >= 240
 demand_cardiff: ship_leeds_cardiff + ship_bristol_cardiff + ship_glasgow_cardiff
  + ship_luton_cardiff + ship_derby_cardiff >= 110
 demand_edinburgh: ship_leeds_edinburgh + ship_bristol_edinburgh + ship_glasgow_edinburgh
  + ship_luton_edinburgh + ship_derby_edinburgh >= 130
 demand_norwich: ship_leeds_norwich + ship_bristol_norwich + ship_glasgow_norwich
  + ship_luton_norwich + ship_derby_norwich >= 90
 capacity_leeds: ship_leeds_london + ship_leeds_birmingham + ship_leeds_manchester
  + ship_leeds_cardiff + ship_leeds_edinburgh + ship_leeds_norwich - 460 open_leeds <= 0
 capacity_bristol: ship_bristol_london + ship_bristol_birmingham + ship_bristol_manchester
  + ship_bristol_cardiff + ship_bristol_edinburgh + ship_bristol_norwich - 380 open_bristol <= 0
 capacity_glasgow: ship_glasgow_london + ship_glasgow_birmingham + ship_glasgow_manchester
  + ship_glasgow_cardiff + ship_glasgow_edinburgh + ship_glasgow_norwich - 300 open_glasgow <= 0
 capacity_luton: ship_luton_london + ship_luton_birmingham + ship_luton_manchester
  + ship_luton_cardiff + ship_luton_edinburgh + ship_luton_norwich - 620 open_luton <= 0
 capacity_derby: ship_derby_london + ship_derby_birmingham + ship_derby_manchester
  + ship_derby_cardiff + ship_derby_edinburgh + ship_derby_norwich - 400 open_derby <= 0
Binary
 open_leeds open_bristol open_glasgow open_luton open_derby
End
