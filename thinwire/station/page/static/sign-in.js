// The form that a station with a password shows first.

import { $, post } from "./common.js";

$("#sign-in").onsubmit = async (event) => {
  event.preventDefault();
  try {
    await post("/api/sign-in", { password: $("#password").value });
    location.reload();
  } catch (error) {
    $("#problem").textContent = error.message;
    $("#password").select();
  }
};
