"""What riskbeam stores: datasets, certificates, beam maps, and the folder that holds them."""
