// A control for a parameter, made from its JSON Schema.

import { element } from "./common.js";

/** A row with the name, the control and the description. `onChange` gets the typed value. */
export function parameterRow({ name, schema, fixed }, value, onChange) {
  const kinds = schema.anyOf ?? [schema];
  const optional = kinds.some((kind) => kind.type === "null");
  const others = kinds.filter((kind) => kind.type !== "null");
  const [control, read] = controlFor(others.length === 1 ? others[0] : {}, optional, value);
  Object.assign(control, { name, disabled: Boolean(fixed) });
  control.onchange = () => control.reportValidity() && onChange(read());
  const note = (schema.description ?? "") + (fixed ? " Only --set can name a file." : "");
  const parts = [element("code", {}, name), control, element("small", {}, note)];
  return element("label", { className: "parameter" }, ...parts);
}

function controlFor(kind, optional, value) {
  if (kind.type === "boolean" && !optional) {
    const box = element("input", { type: "checkbox", checked: value });
    return [box, () => box.checked];
  }
  const listed = kind.type === "boolean" ? [true, false] : kind.enum;
  if (listed) {
    const choices = optional ? [null, ...listed] : listed;
    const menu = element("select", {}, ...choices.map((choice) => new Option(choice ?? "none")));
    menu.selectedIndex = choices.indexOf(value);
    return [menu, () => choices[menu.selectedIndex]];
  }
  const field = element("input", { type: "text", placeholder: optional ? "none" : "" });
  if (kind.type === "integer" || kind.type === "number") {
    Object.assign(field, {
      type: "number", value: value ?? "", required: !optional,
      min: kind.minimum ?? "", max: kind.maximum ?? "", step: kind.type === "integer" ? 1 : "any",
    });
    return [field, () => (field.value === "" ? null : field.valueAsNumber)];
  }
  if (kind.type === "array") {
    field.value = (value ?? []).join(", ");
    const items = () => field.value.split(",").map((item) => item.trim()).filter(Boolean);
    return [field, () => (optional && !items().length ? null : items())];
  }
  field.value = value ?? "";
  return [field, () => (optional && !field.value ? null : field.value)];
}
