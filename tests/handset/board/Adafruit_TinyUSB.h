// On a real nRF52 this declares Serial, which the stand-in has in Arduino.h.
