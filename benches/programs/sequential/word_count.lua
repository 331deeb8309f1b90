-- The twin of word_count.at.
local DEFAULT_SIZE = 60
local size = tonumber(arg[1]) or DEFAULT_SIZE

local SYLLABLES = { "ka", "lo", "mi", "ren", "tu", "sha", "vo", "ne", "pil", "dor", "an" }
local seed = 1

local function random(limit)
  seed = seed * 16807 % 2147483647
  return seed % limit
end

local function word()
  local text = ""
  for _ = 1, random(4) + 1 do text = text .. SYLLABLES[random(11) + 1] end
  return text
end

local function ranking(words)
  local counts, ranked = {}, {}
  for _, each in ipairs(words) do counts[each] = (counts[each] or 0) + 1 end
  for each, count in pairs(counts) do ranked[#ranked + 1] = { each, count } end
  table.sort(ranked, function(a, b)
    if a[2] == b[2] then return a[1] < b[1] end
    return a[2] > b[2]
  end)
  return ranked
end

local total = 0
for _ = 1, size do
  local words = {}
  for i = 1, 20000 do words[i] = word() end
  local ranked = ranking(words)
  total = total + #ranked + ranked[1][2] + #ranked[1000][1] * ranked[1000][2]
end
print(string.format("size %d: %d", size, total))
