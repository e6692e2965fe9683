"""The field end of a team's link, which `thinwire talk` runs.

outbox         what a sender keeps on disk
push_to_talk   a key that starts and ends recordings
speaking       files or the microphone in, messages out
replies        printing and playing what the station sends
talk           the loop that joins these to a carrier
"""
