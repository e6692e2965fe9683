hum_filter: [hum_filter]
